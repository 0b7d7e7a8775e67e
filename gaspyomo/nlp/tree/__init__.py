"""Integer variables: a branch and bound, whose nodes are solved by a few quadratic programs each."""
