"""General constraints: their evaluation, their certificate, and the steps that keep to them."""
