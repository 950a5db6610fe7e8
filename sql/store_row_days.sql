SELECT time::DATE AS day, count(*) AS calls FROM rows WHERE reason IS NULL GROUP BY ALL ORDER BY day;
