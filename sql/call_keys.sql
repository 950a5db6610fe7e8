-- Give each call a number that depends only on its id and the seed, on any machine.
SELECT md5_number_lower(concat($seed::VARCHAR, ':', call)) AS key
FROM calls
