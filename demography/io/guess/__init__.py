"""What the readers assume about a file where the user has declared nothing.

Each guess only proposes what the user could have declared, and is asked only where they have not. The guesses are
frozen, since a new one could change how somebody's file is read: a table that they miss gets a declaration instead.
"""
