"""How many different items are there?"""
