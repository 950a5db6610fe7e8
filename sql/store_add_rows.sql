INSERT INTO rows BY NAME SELECT $file AS file, * FROM block;
