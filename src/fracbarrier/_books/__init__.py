"""Tables of trades: reading them, grouping them into batches, pricing them and giving results."""
