"""Reading delimited text as spreadsheets and portals write it."""
