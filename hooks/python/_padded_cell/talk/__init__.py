"""The talk with the supervisor: frames, requests, exceptions and lent objects."""
