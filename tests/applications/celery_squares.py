"""The Celery application that `test_celery.py` and its worker share."""

from celery import Celery

# The broker and the backend are named by CELERY_BROKER_URL and CELERY_RESULT_BACKEND.
app = Celery("squares")
app.conf.task_acks_late = True


@app.task(name="square")
def square(number):
    return number * number
