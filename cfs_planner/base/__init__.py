"""What every layer may use: errors, array types, validated records and the compiler."""
