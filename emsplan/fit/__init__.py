"""What is learned from the log: demand, travel, job times, hospitals and today's roster."""
