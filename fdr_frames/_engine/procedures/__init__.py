"""Each procedure, once. In formulas m is the family's size, i a rank, R(t) = #{p <= t} and a is alpha."""
