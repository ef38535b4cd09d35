"""Which pairs are correlated differently in different groups of observations?"""
