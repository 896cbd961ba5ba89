"""The penalised likelihood and its maximum."""
