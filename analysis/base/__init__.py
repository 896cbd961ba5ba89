"""What every room needs: errors, limits, and files on disk."""
