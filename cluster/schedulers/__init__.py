"""What is peculiar to each batch scheduler."""
