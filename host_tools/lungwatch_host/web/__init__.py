"""The dashboard and the API. `app.create_app` puts them together.

How a stored reading gets to the screen:

1. The worker stores it and updates the patient's alerts. It never calls this package.
2. An open page (static/live.js) polls /live, and fetches itself again when the answer changes.
3. `access` checks the session, and gives the route a `RequestContext`.
4. The route (routes/worklist.py, patient.py or reading.py) loads the reading through `db.readings`.
   `patient_summary` adds the patient's states and reasons, and `charts` and `sound` draw it.
5. The route audits the view, and `rendering` fills the template of the same name in templates/.

Routes only parse a request and show the result. The rules are in `clinic` and `fleet`.
"""
