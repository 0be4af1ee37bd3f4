"""The MAC layer: traffic, queues, user selection, link adaptation and HARQ."""
