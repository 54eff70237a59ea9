"""How models are stored: arrays and records as bytes, and the migration of earlier formats."""
