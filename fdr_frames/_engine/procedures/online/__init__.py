"""Online testing: each test gets its level from the tests before it."""
