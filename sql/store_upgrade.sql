-- Add the columns that an older store may lack.
ALTER TABLE rows ADD COLUMN IF NOT EXISTS area VARCHAR;
ALTER TABLE rows ADD COLUMN IF NOT EXISTS hospital VARCHAR;
