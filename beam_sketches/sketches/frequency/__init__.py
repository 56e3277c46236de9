"""How often does each item come?"""
