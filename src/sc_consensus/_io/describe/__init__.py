"""What an object holds, found out once in a call, and only when it is first needed."""
