"""Estimators of pi0, the share of true nulls. As a method, each stands for BH at alpha / pi0."""
