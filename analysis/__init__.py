"""From a Dataset to tables, profiles, figures and reports."""
