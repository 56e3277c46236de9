"""Which few elements can stand for all of them?"""
