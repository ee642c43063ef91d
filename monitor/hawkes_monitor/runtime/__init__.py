"""What any command needs around its work: arguments, logging and asyncio tasks."""
