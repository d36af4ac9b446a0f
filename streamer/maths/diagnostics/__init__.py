"""The parts of the paper that no update needs: bounds, transitivity, Spearman's distance and OBO."""
