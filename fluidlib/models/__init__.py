"""The model classes, their validation and their builders."""
