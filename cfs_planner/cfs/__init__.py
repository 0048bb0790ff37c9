"""The Convex Feasible Set algorithm in R^n (Liu, Lin and Tomizuka, arXiv:1709.00627, sections 2 to 4)."""
