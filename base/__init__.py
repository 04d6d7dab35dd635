"""What every other package needs: errors, options, statuses and seeds. It imports none of them."""
