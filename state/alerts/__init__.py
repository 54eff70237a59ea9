"""The life of an alert: episodes, the user's rules, incidents and wording. It knows no model."""
