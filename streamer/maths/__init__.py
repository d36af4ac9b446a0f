"""The paper as pure functions on arrays.

Achab, Korba and Clémençon, "Dimensionality Reduction and (Bucket) Ranking: a Mass Transportation Approach".
"""
