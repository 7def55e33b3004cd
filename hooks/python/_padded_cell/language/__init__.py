"""The restricted language: its rules, and the compiler and guards that hold code to them."""
