"""Mean power and outage against scenario keys, in a folder that resumes."""
