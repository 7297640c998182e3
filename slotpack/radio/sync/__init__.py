"""A common frame on radios that have no timestamps, kept from their samples alone."""
