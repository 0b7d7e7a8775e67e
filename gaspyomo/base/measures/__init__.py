"""Units of measurement other than ours: how they are spelt, what they are worth, and values shown in them."""
