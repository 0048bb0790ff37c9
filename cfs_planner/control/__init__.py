"""The receding-horizon controller: motion models, reference, QP, safety check, fallback, goal and progress."""
