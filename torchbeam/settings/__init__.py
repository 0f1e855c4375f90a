"""What keys and parameters accept, and how we speak of them. Nothing here imports torch."""
