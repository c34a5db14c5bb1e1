"""Algorithms for one problem, and the rules that choose the regularisation strength."""
