"""The contract between the endpoints and all that reads them, with the parts that they share."""
