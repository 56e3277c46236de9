"""Which value has a given rank?"""
