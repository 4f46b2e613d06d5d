"""What passes between the service and an oracle: calls, replies, their JSON and their signatures."""
