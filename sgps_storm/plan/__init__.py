"""From a property and the facts about a model to the attempts that answer it. Nothing here touches a model."""
