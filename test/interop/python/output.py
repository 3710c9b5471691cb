import json


def emit(**message):
    print(json.dumps(message), flush=True)


def event(name, data):
    emit(event=name, data=data)
