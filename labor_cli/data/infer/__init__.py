"""All guessing at which file, column or array is what. It gives `Table`s, as a user could declare them."""
