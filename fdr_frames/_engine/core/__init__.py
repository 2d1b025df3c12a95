"""What a procedure is, is given and returns: methods, roles, tests and rules."""
