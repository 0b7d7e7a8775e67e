"""The one steady state that a set of set points gives, by Newton's method on arrays. No limit has a part in it."""
