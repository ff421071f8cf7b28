"""What `agentd predict` does with a model: the answers for a file, or for lines as they come."""
