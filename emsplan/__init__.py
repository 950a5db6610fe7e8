"""Plans where ambulances should stand, and proves each plan by simulation."""
