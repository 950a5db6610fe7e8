SELECT (SELECT count(*) FROM rows) AS rows,
    (SELECT count(*) FROM shared_time_places WHERE suspected_duplicate) AS suspected_duplicates;
