"""Drivers own sorting, missing values and families, so that a procedure is only its formula."""
