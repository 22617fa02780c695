"""The years that `[uncertainty]` draws on, and the scenarios that it draws from them."""
