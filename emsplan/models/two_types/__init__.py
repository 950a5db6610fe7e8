"""Places BLS and ALS units for scenarios of incidents (García-Ramos and others 2024)."""
