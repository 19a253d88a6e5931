"""The routes for an EHR, and all that the service fetches from one."""
