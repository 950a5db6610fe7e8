-- Count calls by station area, priority, weekday (Monday is 0) and hour, on the days that the log
-- covers. Area -1 holds the calls with no position.
SELECT
    area,
    priority,
    isodow(day) - 1 AS weekday,
    least(floor(clock_min / 60), 23)::BIGINT AS hour,
    count(*) AS calls
FROM calls
SEMI JOIN days USING (day)
GROUP BY ALL
