"""Back ends read columns and attach results. They hold no statistics."""
